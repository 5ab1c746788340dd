"""The likelihood of an event under any waveform, with higher modes, precession and calibration."""
