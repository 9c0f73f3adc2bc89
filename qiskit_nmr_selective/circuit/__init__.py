"""A circuit on spins, in the one form that the transpiler and all the compilers share."""
