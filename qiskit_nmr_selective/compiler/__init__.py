"""From an ideal network to a Schedule. `interface` says what a compiler is; `choice` lists them."""
