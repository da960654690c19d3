CREATE OR REPLACE FUNCTION silva._map_plots(of_map bigint, of_model bigint, non_forest geometry, srid integer)
RETURNS TABLE (stand_id text, x float8, y float8, observed float8, fitted float8, predicted float8,
               cluster bigint, stratum bigint, weight float8, drawn boolean)
LANGUAGE sql STABLE SET jit = off AS $$
    WITH mask AS MATERIALIZED (SELECT silva._area(non_forest, srid) AS geom), fitted AS MATERIALIZED (
        SELECT * FROM silva.model_rows WHERE run_id = of_model AND predicted_cv IS NOT NULL
    ), design AS MATERIALIZED (
        SELECT drawn.* FROM silva.runs JOIN silva.campaigns ON name = parameters->>'campaign',
               silva._plot_design(campaign_id, CASE WHEN parameters->>'subplot_m' IS NULL
                                                    THEN ARRAY(SELECT row_id FROM fitted) END) drawn
        WHERE run_id = of_model
    )
    SELECT CASE WHEN ST_Intersects(mask.geom, centre) IS NOT TRUE THEN coalesce(
               (SELECT min(stand_id COLLATE "C") FROM silva.map_stands
                WHERE run_id = (SELECT of_map) AND ST_Intersects(geom, centre)),
               (SELECT 'all' FROM silva.runs WHERE run_id = of_map AND summary->'has_stands' = 'false')) END,
           ST_X(centre), ST_Y(centre), observed, predicted, predicted_cv,
           dense_rank() OVER (ORDER BY coalesce('cluster ' || design.cluster, 'group ' || cv_group,
                                                'plot ' || row_id) COLLATE "C") - 1,
           dense_rank() OVER (ORDER BY design.stratum COLLATE "C") - 1, coalesce(design.weight, 1),
           -- A square of a plot is drawn only if all the plots are.
           NOT coalesce(purposive, (SELECT bool_or(purposive) FROM design), false)
    FROM fitted LEFT JOIN design ON plot_id = row_id, mask ORDER BY row_id COLLATE "C"
$$;
COMMENT ON FUNCTION silva._map_plots IS
'The plots of a map''s model, and how they were drawn. Each is in the stand that holds its centre, unless
that lies in the non_forest.';

CREATE OR REPLACE FUNCTION silva._field_facts(of_campaign integer, of_target text) RETURNS jsonb
LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object(
        'design', (SELECT md5(string_agg(drawn::text, '' ORDER BY plot_id COLLATE "C"))
                   FROM silva._plot_design(of_campaign) drawn),
        'equation_error', (SELECT relative_se FROM silva._equation_errors(of_campaign) WHERE target = of_target),
        'field_note', string_agg(note, '; '),
        'field_notes', coalesce(jsonb_agg(jsonb_strip_nulls(
            jsonb_build_object('code', code, 'text', note, 'name', name))), '[]'))
    FROM (SELECT note, code, name FROM silva._equation_doubts(of_campaign) WHERE target = of_target
          UNION ALL
          SELECT doubt, 'sample_design', NULL FROM silva._design_doubts(of_campaign, NULL) doubt) notes
$$;
COMMENT ON FUNCTION silva._field_facts IS 'What a map takes from its model''s campaign, beside the model.';

CREATE OR REPLACE FUNCTION silva._store_map_plots(of_run bigint, evidence jsonb) RETURNS boolean
LANGUAGE sql AS $$
    WITH earlier AS (SELECT body FROM silva.map_plots WHERE run_id = of_run), stored AS (
        INSERT INTO silva.map_plots VALUES (of_run, evidence)
        ON CONFLICT (run_id) DO UPDATE SET body = evidence WHERE map_plots.body <> evidence)
    SELECT (SELECT body->'estimator' FROM earlier) IS DISTINCT FROM evidence->'estimator'
$$;
COMMENT ON FUNCTION silva._store_map_plots IS 'Keeps a map''s plots, and says whether they are new.';

CREATE OR REPLACE FUNCTION silva._stand_groups(campaign text, ids text[])
RETURNS TABLE (group_by text, group_value text, members text[]) LANGUAGE sql STABLE SET jit = off AS $$
    WITH listed AS MATERIALIZED (
        SELECT stand_id, attributes FROM silva.stands JOIN silva.campaigns USING (campaign_id)
        JOIN unnest(ids) stand_id USING (stand_id) WHERE name = campaign
    ), columns AS (
        SELECT key FROM listed, jsonb_each_text(attributes) WHERE key <> 'all'
        GROUP BY key HAVING count(DISTINCT value) BETWEEN 1 AND 1000
    ), groups AS (
        SELECT 0 AS place, 'all' AS key, 'all' AS value, array_agg(id ORDER BY id COLLATE "C") AS members
        FROM unnest(ids) id
        UNION ALL
        SELECT 1, key, attributes->>key, array_agg(stand_id ORDER BY stand_id COLLATE "C")
        FROM listed, columns GROUP BY 2, 3
    )
    SELECT key, value, members FROM groups ORDER BY place, key COLLATE "C", value COLLATE "C"
$$;
COMMENT ON FUNCTION silva._stand_groups IS
'All these stands, and then their groups by each column that has up to 1,000 different values.';

CREATE OR REPLACE PROCEDURE silva._store_totals(of_run bigint, totals jsonb) LANGUAGE sql AS $$
    DELETE FROM silva.map_totals WHERE run_id = of_run;
    INSERT INTO silva.map_totals OVERRIDING USER VALUE
    SELECT * FROM jsonb_populate_recordset(NULL::silva.map_totals, totals);
$$;
COMMENT ON PROCEDURE silva._store_totals IS 'Writes the estimates of a map''s groups of stands.';

CREATE OR REPLACE FUNCTION silva._sides_of(of_map bigint, of_survey integer, area geometry)
RETURNS TABLE (stand_id text, wkb bytea) LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    wanted geometry := silva._area(area, (SELECT srid FROM silva.surveys WHERE survey_id = of_survey));
    surveyed geometry := (SELECT ST_Union(geom) FROM silva.footprints
                          WHERE survey_id = of_survey AND geom && wanted);
    ground geometry := CASE WHEN ST_Covers(surveyed, wanted) THEN wanted
                            ELSE ST_CollectionExtract(ST_Intersection(surveyed, wanted), 3) END;
BEGIN
    RETURN QUERY WITH inside AS MATERIALIZED (
        SELECT stand.stand_id AS id, CASE WHEN ST_Covers(ground, geom) THEN geom
                                          ELSE ST_CollectionExtract(ST_Intersection(ground, geom), 3) END AS geom
        FROM silva.map_stands stand WHERE run_id + 0 = of_map AND geom && ground
    ), sides AS (
        SELECT id, geom FROM inside
        UNION ALL
        SELECT CASE WHEN summary->'has_stands' = 'true' THEN '' ELSE 'all' END,
               coalesce(ST_Difference(ground, (SELECT ST_Union(geom) FROM inside)), ground)
        FROM silva.runs WHERE run_id = of_map
         AND (SELECT coalesce(sum(ST_Area(geom)), 0) FROM inside) < ST_Area(ground) - 0.01
    )
    SELECT id, ST_AsBinary(ST_CollectionExtract(geom, 3)) FROM sides WHERE ST_Area(geom) > 1e-4
    ORDER BY id COLLATE "C";
END $$;
COMMENT ON FUNCTION silva._sides_of IS
'The surveyed ground of an area in each stand of a map, and under an empty id that outside all.';

CREATE OR REPLACE FUNCTION silva._estimate_maps(survey text, area geometry)
RETURNS TABLE (run_id bigint, area_ha float8, mean float8, se float8, lower float8, upper float8,
               estimator text, note text) LANGUAGE plpython3u STABLE ROWS 10 AS $$
plpy.execute("SELECT silva._start()")
return GD["silvadb"]("estimates.in_area.estimate", survey, area)
$$;
COMMENT ON FUNCTION silva._estimate_maps IS 'An area''s estimate from each map of a survey.';
