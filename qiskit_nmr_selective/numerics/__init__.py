"""The numerical core: spin operators, the Hamiltonian, its transitions and least squares."""
