CREATE OR REPLACE FUNCTION silva._line_intercept(campaign text, survey text)
RETURNS TABLE (plot_id text, cover float8) LANGUAGE sql STABLE AS $$
    WITH crowns AS MATERIALIZED (
        SELECT plot_id, ST_MakeValid(coalesce(crown, ST_Buffer(geom, crown_diameter_m / 2, 32))) AS crown
        FROM silva.campaign_trees(campaign, survey) WHERE alive
    ), transects AS (
        SELECT plot_id, geom, (
            SELECT ST_Intersection(geom, ST_SetSRID(ST_Collect(ST_MakeLine(
                ST_Point(x, y), ST_Point(x + length_m * sind(azimuth), y + length_m * cosd(azimuth)))),
                ST_SRID(geom)))
            FROM unnest(ARRAY[0, 120, 240]) azimuth, coalesce(radius_m, ST_Perimeter(geom)) length_m
        ) AS lines
        FROM silva.campaign_plots(campaign, survey)
    )
    SELECT plot_id, CASE WHEN (SELECT bool_and(crown IS NOT NULL) FROM crowns
                               WHERE crowns.plot_id = transects.plot_id)
        THEN (SELECT least(coalesce(ST_Length(ST_Intersection(lines, ST_Union(crown))), 0)
                           / nullif(ST_Length(lines), 0), 1)
              FROM crowns WHERE crown && geom) END
    FROM transects
$$;
COMMENT ON FUNCTION silva._line_intercept IS
'The share of three transects from each plot''s centre to its edge that lies under mapped crowns.';

CREATE OR REPLACE FUNCTION silva.reference_cover(
    campaign text, survey text DEFAULT NULL, reference text DEFAULT NULL
) RETURNS TABLE (plot_id text, cover float8, source text) LANGUAGE plpgsql STABLE AS $$
DECLARE
    id integer := (silva._campaign(campaign)).campaign_id;
    usual text[] := ARRAY['canopy_cover', 'canopy_cover_pct', 'cover', 'cover_pct'];
    whole float8;
    least_given float8;
    most_given float8;
BEGIN
    reference := coalesce(reference, (
        SELECT target FROM silva.plot_values WHERE campaign_id = id AND target = ANY (usual)
        ORDER BY array_position(usual, target) LIMIT 1), 'line_intercept');
    IF reference = 'line_intercept' THEN
        RETURN QUERY SELECT *, reference FROM silva._line_intercept(campaign, survey);
        RETURN;
    END IF;
    whole := CASE WHEN reference LIKE '%\_pct' THEN 100 ELSE 1 END;
    SELECT min(value), max(value) INTO least_given, most_given FROM silva.plot_values
    WHERE campaign_id = id AND target = reference;
    IF most_given IS NULL THEN
        PERFORM silva._refuse(format('the plots of campaign %s have no numbers in %L', campaign, reference),
                              'Name a column of the plots file, or line_intercept.');
    ELSIF least_given < 0 OR most_given > whole THEN
        PERFORM silva._refuse(
            format('%s runs from %s to %s, and cover runs from 0 to %s', reference, least_given, most_given, whole),
            'A column in percent must have a name that ends in _pct.');
    END IF;
    RETURN QUERY SELECT v.plot_id, value / whole, reference FROM silva.plot_values v
                 WHERE campaign_id = id AND target = reference;
END $$;
COMMENT ON FUNCTION silva.reference_cover IS
'Each plot''s cover in the field, from 0 to 1. reference is a column of the plots (in percent if its name
ends in _pct), or line_intercept: three transects at 0, 120 and 240 degrees under the mapped crowns, NULL
unless every living tree has one. By default it is canopy_cover or cover if there is such a column.';

CREATE OR REPLACE FUNCTION silva.plot_cover(reference text DEFAULT NULL)
RETURNS jsonb IMMUTABLE PARALLEL SAFE
RETURN jsonb_build_object('name', 'plot_cover', 'reference', reference);
COMMENT ON FUNCTION silva.plot_cover IS 'Scores a study by the RMSE against silva.reference_cover.';

CREATE OR REPLACE FUNCTION silva.cover_accuracy(
    survey text, campaign text DEFAULT NULL, method jsonb DEFAULT NULL, reference text DEFAULT NULL
) RETURNS TABLE (
    subset text, plot_id text, plots integer, reference_cover float8, cover float8, r2 float8,
    rmse float8, rrmse_pct float8, bias float8
) STABLE
BEGIN ATOMIC
    SELECT subset, plot_id, own.*
    FROM silva._scores(survey, campaign, method, silva.plot_cover(reference)),
         jsonb_to_record(scores) own (
             plots integer, reference_cover float8, cover float8, r2 float8, rmse float8,
             rrmse_pct float8, bias float8);
END;
COMMENT ON FUNCTION silva.cover_accuracy IS
'silva.canopy_cover against silva.reference_cover, for the subset all and for each plot.';
