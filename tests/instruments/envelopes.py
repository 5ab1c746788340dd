import numpy as np


def write_envelope(path, low=9.0, degrees=False):
    """A calibration envelope with errors of several percent, which vary with frequency."""
    f = np.geomspace(low, 2000, 60)
    median = np.array([1.03 + 0.03 * np.sin(np.log(f)), 0.04 * np.cos(np.log(f))])
    deviation = np.array([0.04 + 1e-5 * f, 0.03 + 2e-5 * f])
    columns = np.concatenate([median, median - deviation, median + deviation])
    columns[1::2] *= 180 / np.pi if degrees else 1
    np.savetxt(
        path, np.c_[f, columns.T], header="Frequency Median Mag Phase (Rad) -1 Sigma +1 Sigma"
    )
    return path
