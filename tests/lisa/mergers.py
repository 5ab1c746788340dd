"""A merger of SNR 1900, whose higher modes are loud."""

MERGER = {
    "chirp_mass": 1.2e6, "mass_ratio": 0.4, "chi_1": 0.5, "chi_2": -0.2,
    "luminosity_distance": 2e4, "theta_jn": 0.9, "ecliptic_longitude": 2.0,
    "ecliptic_latitude": 0.5, "psi": 1.1, "phase": 4.0, "coalescence_time": 1.5e7,
}  # fmt: skip
