"""The fields of planted dipoles, from MNE alone, on the sphere that it fits to a cap of 32."""

import mne
import numpy as np

CAP = tuple(mne.channels.make_standard_montage("biosemi32").ch_names)
_INFO = mne.create_info(CAP, 1, "eeg").set_montage("colin27_1005")
_SPHERE = mne.make_sphere_model("auto", "auto", _INFO, verbose="error")


def field(position, moment):
    """Microvolts on CAP, from millimetres and nAm."""
    size = np.linalg.norm(moment)
    dipole = mne.Dipole([0], np.array([position]) / 1000, [1], np.array([moment]) / size, [1])
    return (
        1e-3 * size * mne.make_forward_dipole(dipole, _SPHERE, _INFO, verbose="error")[0]["sol"]["data"][:, 0]
    )
