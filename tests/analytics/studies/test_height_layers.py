import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.studies.decimation import HeightLayers


def test_each_layer_of_each_crown_keeps_its_share_whatever_the_order():
    rng = np.random.default_rng(0)
    height, crown = rng.triangular(0, 9, 10, 8000).round(3), rng.integers(3, size=8000)
    cloud = Cloud.of(x=rng.random(8000), y=rng.random(8000), height=height, crown=crown)

    def decimated(points, seed):
        prepared, level = HeightLayers().prepared(points, Area(()))
        return HeightLayers().decimated(prepared, 25 / level, np.random.default_rng(seed))

    def layers(points):
        layer = (points.height // 0.5).astype(int)
        return np.bincount(points.columns["crown"] * 21 + layer, minlength=63)

    sparse = decimated(cloud, 1)
    assert (abs(layers(sparse) - 0.25 * layers(cloud)) < 1).all()
    assert abs(sparse.x.mean() - 0.5) < 0.03
    np.testing.assert_array_equal(decimated(cloud.take(rng.permutation(8000)), 1).x, sparse.x)
    assert set(decimated(cloud, 2).x) != set(sparse.x)
