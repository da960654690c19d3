CREATE OR REPLACE PROCEDURE silva.build_dtm(
    survey text, cell_m float8 DEFAULT 1, method text DEFAULT 'tin',
    ground text DEFAULT 'classified', neighbours integer DEFAULT 10, power float8 DEFAULT 2,
    label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('dtm', survey, label, jsonb_build_object('tile_m', tile_m, 'surface',
        jsonb_build_object('cell_m', cell_m, 'method', method, 'ground', ground,
                           'neighbours', neighbours, 'power', power)));
END $$;
COMMENT ON PROCEDURE silva.build_dtm IS
'Stores silva.dtm for a whole survey in silva.rasters, in place of the one with the same label.';

CREATE OR REPLACE PROCEDURE silva.build_chm(
    survey text, cell_m float8 DEFAULT 1, method text DEFAULT 'highest', smooth_m float8 DEFAULT 0,
    fill_m float8 DEFAULT 0, label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('chm', survey, label, jsonb_build_object('tile_m', tile_m, 'surface',
        jsonb_build_object('cell_m', cell_m, 'method', method, 'smooth_m', smooth_m, 'fill_m', fill_m)));
END $$;
COMMENT ON PROCEDURE silva.build_chm IS
'Stores silva.chm for a whole survey in silva.rasters, in place of the one with the same label.';

CREATE OR REPLACE PROCEDURE silva.build_dsm(
    survey text, cell_m float8 DEFAULT 1, method text DEFAULT 'highest', smooth_m float8 DEFAULT 0,
    fill_m float8 DEFAULT 0, label text DEFAULT '', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('dsm', survey, label, jsonb_build_object('tile_m', tile_m, 'surface',
        jsonb_build_object('cell_m', cell_m, 'method', method, 'smooth_m', smooth_m, 'fill_m', fill_m)));
END $$;
COMMENT ON PROCEDURE silva.build_dsm IS
'Stores silva.dsm for a whole survey in silva.rasters, in place of the one with the same label.';

CREATE OR REPLACE VIEW silva.rasters AS
SELECT rid, survey, product, label, rast, summary->>'view' AS map_view, stale, run_id
FROM silva.raster_tiles JOIN silva.current_runs USING (run_id);
COMMENT ON VIEW silva.rasters IS 'The tiles of each current survey-wide raster.';
COMMENT ON COLUMN silva.rasters.map_view IS 'The table in silva_maps that holds this raster alone.';
CALL silva._inherit_comments('silva.rasters', 'silva.raster_tiles', 'silva.current_runs');

CREATE OR REPLACE VIEW silva_bi.rasters AS
SELECT survey, product, label, summary->>'view' AS map_view, stale
FROM silva.current_runs WHERE summary ? 'view' AND product <> 'change';
COMMENT ON VIEW silva_bi.rasters IS 'One row per stored raster of a single survey.';
CALL silva._inherit_comments('silva_bi.rasters', 'silva.rasters');
