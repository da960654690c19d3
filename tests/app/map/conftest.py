from types import SimpleNamespace

import numpy as np
import pytest

from support.clouds import load_cloud


@pytest.fixture(scope="module")
def local(demo_db):
    """Beside the demo, a survey around the origin of local coordinates, with a cone in each quadrant."""
    name = '<img src=x onerror="alert(1)"> & 100%/é'
    cones = [(-10.25, -8.25, 12), (-5.25, 9.25, 16), (6.25, -11.25, 20), (12.25, 7.25, 24)]
    x, y = (np.mgrid[-40:40, -40:40].reshape(2, -1) + 0.5) / 2
    away = [(np.hypot(x - east, y - north), height) for east, north, height in cones]
    above = np.max([np.where(far < 3.5, height - 2 * far, 0) for far, height in away], axis=0)
    classes = np.where(above > 0, 1, 2)
    load_cloud(demo_db, name, "local", x=x, y=y, z=100 + above, classification=classes)
    demo_db.rows("CALL silva.build_chm($1::text)", name)
    demo_db.rows("CALL silva.build_trees($1::text, silva.local_maxima(window_m => 5))", name)
    return SimpleNamespace(name=name, cones=cones)
