import numpy as np
import pytest

import spcam
from spcam.files.scenes import fit_scene, load_scene


@pytest.fixture(scope="session")
def scene():
    """float[32, 32]"""
    return fit_scene(load_scene(None), (32, 32))[0]


@pytest.fixture(scope="session")
def adaptive():
    """A capture of several rounds, and the truth."""
    device = spcam.open_device("sim", mirrors=(72, 80))
    camera = spcam.Camera(device, 32)
    return camera.capture("tree", 400), device.truth(camera.geometry)


@pytest.fixture(scope="session")
def in_colour():
    return spcam.Camera(spcam.open_device("sim", mirrors=(24, 40), colour=True), (12, 20)).capture("walsh", 120)


@pytest.fixture(scope="session")
def stars():
    """A sparse search's capture, and the truth."""
    truth = np.zeros((16, 16))
    truth[3, 4], truth[9, 12] = 1.0, 0.5
    device = spcam.open_device("sim", scene=truth, rig="ideal", mirrors=64)
    return spcam.Camera(device, 16).capture("sparse", 200, k=2, wavelet="pixel"), truth
