"""Two surveys hold the same points, classes, heights and footprint."""

import numpy as np

from support.clouds import stored_points


def assert_same_survey(db, one, other):
    ours, theirs = stored_points(db, one), stored_points(db, other)
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
    footprint = """(SELECT ST_Union(geom) FROM silva.footprints JOIN silva.surveys USING (survey_id)
                    WHERE name = ${}::text)"""
    assert db.value(f"SELECT ST_Equals({footprint.format(1)}, {footprint.format(2)})", one, other)
    for name in (one, other):
        counted = db.value("SELECT points FROM silva_bi.surveys WHERE survey = $1::text", name)
        assert counted == len(ours["x"])
