"""The short account of an inventory, on stdout."""

from __future__ import annotations

from silvadb.cli.output import print_records
from silvadb.schema.wire import WireDatabase

MOST_STANDS = 12
SURVEY = """
    SELECT points, coalesce(area_ha, 0) AS area_ha, coalesce(points_m2, 0) AS points_m2,
           (SELECT count(*) FROM silva_bi.trees WHERE survey = $1::text) AS trees,
           (SELECT sum(cover * coverage * area_m2) / sum(coverage * area_m2) FROM silva.cover
            WHERE (survey, label, kind) = ($1, '', 'stand') AND coverage > 0 AND cover IS NOT NULL
           ) AS cover
    FROM silva_bi.surveys WHERE survey = $1
"""
ACCURACY = """
    SELECT target, method, n AS plots, round(r2_cv::numeric, 2) AS r2_cv,
           round(rmse_cv::numeric, 1) AS rmse_cv, round(rrmse_cv_pct::numeric, 1) AS rrmse_cv_pct,
           round(bias_cv::numeric, 1) AS bias_cv, validation
    FROM silva_bi.models WHERE survey = $1::text AND in_use AND level = 'plot' AND NOT stale
    ORDER BY target DESC
"""
STANDS = """
    SELECT stand_id, round(coalesce(density.area_ha, biomass.area_ha)::numeric, 2) AS area_ha,
           round(stems_ha::numeric) AS stems_ha, round(stems_ha_se::numeric) AS se,
           round(basal_area_m2_ha::numeric, 1) AS basal_area_m2_ha,
           round(basal_area_m2_ha_se::numeric, 1) AS "se ",
           round(agb_mg_ha::numeric, 1) AS agb_mg_ha, round(agb_mg_ha_se::numeric, 1) AS "se  ",
           (SELECT string_agg(DISTINCT kind, ', ')
            FROM unnest(ARRAY[density.estimator, biomass.estimator]) kind) AS estimator
    FROM (SELECT * FROM silva_bi.stand_density WHERE survey = $1::text AND NOT stale) density
    FULL JOIN (SELECT * FROM silva_bi.biomass WHERE survey = $1 AND NOT stale) biomass
    USING (stand_id) ORDER BY stand_id
"""


def print_summary(db: WireDatabase, survey: str) -> None:
    facts = db.rows(SURVEY, survey)[0]
    print(
        f"Survey {survey}: {facts['points']:,} points on {facts['area_ha']:,.2f} ha "
        f"({facts['points_m2']:.1f} per m2), with {facts['trees']:,} trees seen from above."
    )
    if facts["cover"] is not None:
        print(f"Canopy cover over 2 m, uncalibrated: {facts['cover']:.0%} (silva_bi.canopy_cover).")
    if models := db.rows(ACCURACY, survey):
        print("\nAccuracy on plots left out of the fit:")
        print_records(models)
    if stands := db.rows(STANDS, survey):
        print("\nStands, with standard errors (silva_bi.stand_density and silva_bi.biomass):")
        print_records(stands[:MOST_STANDS])
        if len(stands) > MOST_STANDS:
            print(f"... and {len(stands) - MOST_STANDS:,} more")
