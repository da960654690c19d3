CREATE OR REPLACE FUNCTION silva._change_label(earlier text, label text) RETURNS text IMMUTABLE
RETURN earlier || coalesce(' (' || nullif(label, '') || ')', '');
COMMENT ON FUNCTION silva._change_label IS
'The label of a comparison''s run, which tells it from others with the same later survey.';

CREATE OR REPLACE PROCEDURE silva.build_change(
    earlier text, later text, cell_m float8 DEFAULT NULL, min_height_m float8 DEFAULT 5,
    min_drop_share float8 DEFAULT 0.5, min_gap_m2 float8 DEFAULT 10, min_harvest_m2 float8 DEFAULT 1000,
    method jsonb DEFAULT silva.learned_maxima(), campaign text DEFAULT NULL, label text DEFAULT '',
    tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    run_label text := silva._change_label((silva._survey(earlier)).name, label);
BEGIN
    CALL silva._run('change', later, run_label, jsonb_build_object(
        'earlier', earlier, 'cell_m', cell_m, 'method', coalesce(method, silva.learned_maxima()),
        'campaign', campaign, 'label', coalesce(label, ''), 'tile_m', tile_m,
        'loss', jsonb_build_object('min_height_m', min_height_m, 'min_drop_share', min_drop_share,
                                   'min_gap_m2', min_gap_m2, 'min_harvest_m2', min_harvest_m2)));
END $$;
COMMENT ON PROCEDURE silva.build_change IS
'Compares two surveys where both have data, in place of their comparison with the same label. It stores
the change in canopy height (by default in cells that suit the sparser scan), gaps and harvested areas,
the trees that method finds at both dates, and each stand''s change. Canopy is lost where it was
min_height_m high and fell by min_drop_share of that. Stands are those of the campaign, by default the one
named like the later survey or else the earlier. Read silva_bi.change, canopy_loss and tree_change.';

CREATE OR REPLACE PROCEDURE silva.drop_change(earlier text, later text, label text DEFAULT '')
LANGUAGE plpgsql AS $$ BEGIN
    DELETE FROM silva.runs
    WHERE survey_id = (silva._survey(later)).survey_id AND product = 'change'
      AND runs.label = silva._change_label(earlier, drop_change.label);
    IF NOT FOUND THEN
        PERFORM silva._refuse(
            format('there is no change from %L to %L with the label %L', earlier, later, label),
            'silva.comparisons lists them.');
    END IF;
END $$;
COMMENT ON PROCEDURE silva.drop_change IS 'Removes a comparison of two surveys.';

CREATE OR REPLACE FUNCTION silva._common_ground(
    one_id integer, other_id integer, near geometry DEFAULT NULL, shift_m float8[] DEFAULT '{0, 0}'
) RETURNS SETOF geometry LANGUAGE plpgsql STABLE ROWS 20 AS $$
BEGIN
    -- With no box given, one that holds any survey keeps to a single plan.
    near := coalesce(near, ST_MakeEnvelope(-1e9, -1e9, 1e9, 1e9));
    RETURN QUERY
    SELECT part FROM silva.footprints stored
    CROSS JOIN LATERAL (SELECT ST_Translate(stored.geom, shift_m[1], shift_m[2]) AS geom OFFSET 0) one
    JOIN silva.footprints other ON other.survey_id = other_id AND other.geom && one.geom,
    LATERAL (SELECT CASE
        WHEN ST_OrderingEquals(one.geom, other.geom) THEN one.geom
        WHEN ST_Area(ST_Intersection(ST_Envelope(one.geom), ST_Envelope(other.geom))) > 0
        THEN ST_CollectionExtract(ST_Intersection(one.geom, other.geom), 3) END AS part OFFSET 0) shared
    WHERE stored.survey_id = one_id AND stored.geom && ST_Translate(near, -shift_m[1], -shift_m[2])
      AND NOT ST_IsEmpty(part);
END $$;
COMMENT ON FUNCTION silva._common_ground IS
'Where two surveys of one CRS both have data, in parts that do not overlap: at least those near a box.
The first is moved east and north by shift_m.';

-- A comparison's run belongs to its later survey, and goes with that one by its foreign key.
CREATE OR REPLACE FUNCTION silva._drop_comparisons() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    DELETE FROM silva.runs WHERE product = 'change' AND parameters->>'earlier' = OLD.name;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._drop_comparisons IS 'Removes the comparisons that start with a dropped survey.';

CREATE OR REPLACE TRIGGER drop_comparisons AFTER DELETE ON silva.surveys
FOR EACH ROW EXECUTE FUNCTION silva._drop_comparisons();

CREATE OR REPLACE FUNCTION silva._drop_change_view() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    maps regclass[] := ARRAY(SELECT relation FROM silva._map_relations()
                             WHERE marker = silva._map_marker(OLD.survey_id, 'change', OLD.label));
BEGIN
    -- A run that is replaced leaves its tables to the new one.
    IF NOT EXISTS (SELECT FROM silva.runs
                   WHERE (survey_id, product, label) = (OLD.survey_id, 'change', OLD.label)) THEN
        CALL silva._patiently(format('CALL silva._drop_maps(%L)', maps), maps);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._drop_change_view IS 'Removes the tables in silva_maps of a dropped comparison.';

CREATE OR REPLACE TRIGGER drop_change_view AFTER DELETE ON silva.runs
FOR EACH ROW WHEN (OLD.product = 'change' AND OLD.summary ? 'view')
EXECUTE FUNCTION silva._drop_change_view();
