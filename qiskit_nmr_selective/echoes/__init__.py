"""The refocusing planners. Pure numerics: nothing here knows Qiskit or waveforms."""
