"""Dense matrices and scipy's expm: physics that shares no code with the package."""

from functools import reduce

import numpy as np
from scipy.linalg import expm

HALF_PAULI = {
    "x": np.array([[0, 0.5], [0.5, 0]]),
    "y": np.array([[0, -0.5j], [0.5j, 0]]),
    "z": np.array([[0.5, 0], [0, -0.5]]),
}
HZ_PER_T = {"1H": 42.577e6, "13C": 10.706e6, "15N": -4.316e6, "19F": 40.062e6, "31P": 17.235e6}


def spin_operator(axis, spin, count):
    return reduce(
        np.kron, [HALF_PAULI[axis] if k == spin else np.eye(2) for k in range(count)][::-1]
    )


def segments(schedule, coupling="weak", rf_scale=1.0, height_m=0.0):
    """Each constant Hamiltonian, in rad/s, with its duration."""
    data = schedule.to_dict()
    spins = data["molecule"]["spins"]
    names = [spin["name"] for spin in spins]
    op = {(a, k): spin_operator(a, k, len(spins)) for a in "xyz" for k in range(len(spins))}
    free = sum(
        (spin["shift_hz"] - data["carriers_hz"][spin["isotope"]]) * op["z", k]
        for k, spin in enumerate(spins)
    )
    for first, second, hz in data["molecule"]["couplings_hz"]:
        k, j = names.index(first), names.index(second)
        full = coupling == "isotropic" and spins[k]["isotope"] == spins[j]["isotope"]
        free = free + hz * sum(op[a, k] @ op[a, j] for a in ("xyz" if full else "z"))
    for event in data["events"]:
        if event["kind"] != "pulse":
            larmor = sum(HZ_PER_T[spin["isotope"]] * op["z", k] for k, spin in enumerate(spins))
            field_t = event.get("t_per_m", 0) * height_m
            yield 2 * np.pi * (free + field_t * larmor), event["duration_s"]
            continue
        drive = sum(
            np.multiply.outer(event["channels"][spin["isotope"]][f"{a}_hz"], op[a, k])
            for a in "xy"
            for k, spin in enumerate(spins)
            if spin["isotope"] in event["channels"]
        )
        for sample in drive:
            yield 2 * np.pi * (free + rf_scale * sample), event["dwell_s"]


def final_rotation(schedule):
    count = schedule.molecule.num_spins
    z = sum(angle * spin_operator("z", k, count) for k, angle in enumerate(schedule.final_z_rad))
    return np.exp(1j * schedule.global_phase_rad) * expm(-1j * z)


def dense_propagator(schedule, **physics):
    unitary = np.eye(2**schedule.molecule.num_spins)
    for hamiltonian, duration_s in segments(schedule, **physics):
        unitary = expm(-1j * hamiltonian * duration_s) @ unitary
    return final_rotation(schedule) @ unitary


def fidelity(first, second):
    first, second = np.asarray(first), np.asarray(second)
    return abs(np.vdot(first, second)) ** 2 / (np.vdot(first, first) * np.vdot(second, second)).real


def survival(schedule):
    """The process fidelity of idling: the mean of what remains of each spin's 1, X, Y and Z."""
    t = schedule.duration
    spins = schedule.molecule.spins
    return np.prod([(1 + 2 * np.exp(-t / s.t2_s) + np.exp(-t / s.t1_s)) / 4 for s in spins])
