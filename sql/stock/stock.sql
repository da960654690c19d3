CREATE OR REPLACE PROCEDURE silva.build_stock(
    survey text, class_cm float8 DEFAULT 5, method jsonb DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('stock', survey, '', jsonb_build_object(
        'class_cm', class_cm, 'method', coalesce(method, silva.nearest_neighbours())));
END $$;
COMMENT ON PROCEDURE silva.build_stock IS
'Fills silva_bi.stock, in diameter classes of class_cm (5.08 for two inches). Each cell takes the tree
lists of the plots that are most like it, by method (silva.nearest_neighbours), and each stand''s list is
calibrated to its estimates. It needs estimates by a plot model, and ten plots with the DBH of every living
tree. silva_bi.stock_accuracy has its cross-validation.';

CREATE OR REPLACE FUNCTION silva._stock_plots(model bigint, of_campaign integer, others bigint[])
RETURNS TABLE (plot_id text, fold integer, cv_group text, is_listed boolean, left_out float8[])
LANGUAGE sql STABLE SET enable_nestloop = off SET jit = off AS $$
    -- Where a sheet lists only sample trees, they fall short of its totals.
    SELECT row_id, fold, cv_group, is_listed, ARRAY(
        SELECT (SELECT predicted_cv FROM silva.model_rows WHERE (run_id, row_id) = (other, own.row_id))
        FROM unnest(others) other)
    FROM silva.model_rows own JOIN (
        SELECT plot_id AS row_id, every((abs(from_trees - value) <= 0.25 * value) IS TRUE) AS is_listed,
               max(value) AS most
        FROM silva.plot_values WHERE campaign_id = of_campaign AND target IN ('stems_ha', 'basal_area_m2_ha')
        GROUP BY plot_id) field USING (row_id)
    WHERE run_id = model AND fold IS NOT NULL AND most IS DISTINCT FROM 0 ORDER BY row_id COLLATE "C"
$$;
COMMENT ON FUNCTION silva._stock_plots IS
'The stocked plots of a model, whether all their trees are listed, and other models'' cross-validated predictions.';

CREATE OR REPLACE FUNCTION silva._stock_trees(of_campaign text, of_survey text, plots text[])
RETURNS TABLE (plot integer[], species text[], dbh_cm float8[], stems_ha float8[], volume_m3 float8[], agb_kg float8[])
LANGUAGE sql STABLE SET enable_nestloop = off SET jit = off AS $$
    SELECT array_agg(plot), array_agg(species), array_agg(dbh_cm), array_agg(stems_ha), array_agg(volume_m3),
           array_agg(agb_kg)
    FROM (SELECT number::integer - 1 AS plot, coalesce(species, 'unknown') AS species, dbh_cm, counted.stems_ha,
                 volume_m3, agb_kg
          FROM silva._plot_trees((silva._campaign(of_campaign)).campaign_id) counted
          JOIN unnest(plots) WITH ORDINALITY wanted (plot_id, number) USING (plot_id)
          JOIN silva.campaign_trees(of_campaign, of_survey) USING (tree_no)
          WHERE alive AND dbh_cm > 0 AND counted.stems_ha > 0 ORDER BY number, tree_no) tree
$$;
COMMENT ON FUNCTION silva._stock_trees IS 'The living trees of these plots, as columns.';

CREATE OR REPLACE FUNCTION silva._stand_sizes(of_survey integer)
RETURNS TABLE (stand_id text, stems_ha float8, basal_area_m2_ha float8) LANGUAGE sql STABLE AS $$
    SELECT stand_id, max(mean) FILTER (WHERE label = 'stems_ha'), max(mean) FILTER (WHERE label <> 'stems_ha')
    FROM silva.map_stands JOIN silva.runs USING (run_id)
    WHERE survey_id = of_survey AND product = 'map' AND label IN ('stems_ha', 'basal_area_m2_ha')
      AND finished_at IS NOT NULL
    GROUP BY stand_id
$$;
COMMENT ON FUNCTION silva._stand_sizes IS 'What a survey''s stock table is calibrated to.';

CREATE OR REPLACE FUNCTION silva._due_stock(of_run bigint, of_survey integer, of_map bigint)
RETURNS TABLE (stand_id text, stems_ha float8, basal_area_m2_ha float8)
LANGUAGE sql SET enable_nestloop = off SET jit = off AS $$
    DELETE FROM silva.stock_stands WHERE run_id = of_run AND stand_id IN (
        SELECT stand_id FROM silva.stock_stands kept LEFT JOIN silva._stand_sizes(of_survey) now USING (stand_id)
        WHERE run_id = of_run AND (kept.stems_ha, kept.basal_area_m2_ha)
                  IS DISTINCT FROM (now.stems_ha, now.basal_area_m2_ha));
    SELECT stand_id, stems_ha, basal_area_m2_ha
    FROM (SELECT stand_id FROM silva.map_stands WHERE run_id = of_map
          EXCEPT SELECT stand_id FROM silva.stock_stands WHERE run_id = of_run) due
    LEFT JOIN silva._stand_sizes(of_survey) USING (stand_id)
$$;
COMMENT ON FUNCTION silva._due_stock IS
'Removes the tables of stands whose stems or basal area have changed, and lists the stands without one.';

CREATE OR REPLACE FUNCTION silva._stand_neighbours(of_run bigint, of_stand text)
RETURNS TABLE (plots integer[], weights float8[]) LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$ BEGIN
    -- As numeric, so that the sum does not depend on the order of the cells.
    RETURN QUERY SELECT array_agg(plot ORDER BY plot), array_agg(total ORDER BY plot) FROM (
        SELECT plot, sum(weight::numeric)::float8 AS total FROM (
            SELECT unnest(cell.plots) AS plot, unnest(cell.weights) AS weight FROM silva.stock_cells cell
            WHERE run_id = of_run AND stand_id = of_stand) neighbour
        GROUP BY plot) summed;
END $$;
COMMENT ON FUNCTION silva._stand_neighbours IS 'The neighbours of a stand''s cells, with their summed weights.';

CREATE OR REPLACE VIEW silva._stocks AS WITH found AS MATERIALIZED (
    SELECT run_id, survey_id, survey, parameters, summary, stale,
           (parameters->>'class_cm')::float8 AS class_cm, summary->'confused' AS confused
    FROM silva.current_runs WHERE product = 'stock'
) SELECT * FROM found;
COMMENT ON VIEW silva._stocks IS 'The current stock table of each survey.';
CALL silva._describe('silva._stocks',
    'class_cm', 'The width of its diameter classes.',
    'confused', 'For each species, those that it is not told apart from.');
CALL silva._inherit_comments('silva._stocks', 'silva.current_runs');

-- Shares of the present estimates, so that even a stale table adds up to them.
CREATE OR REPLACE VIEW silva_bi.stock AS
SELECT survey, stand_id, line.species, (class + 0.5) * class_cm AS dbh_class_cm,
       stems * total.stems_ha AS stems_ha, basal * total.basal_area_m2_ha AS basal_area_m2_ha,
       volume * total.volume_m3_ha AS volume_m3_ha, biomass * total.agb_mg_ha AS agb_mg_ha,
       class * class_cm AS dbh_from_cm, (class + 1) * class_cm AS dbh_to_cm, total.area_ha,
       confused->>line.species AS not_told_from, note, stale
FROM silva._stocks stock JOIN silva.stock_stands stand USING (run_id)
CROSS JOIN LATERAL (
    SELECT max(mean) FILTER (WHERE label = 'stems_ha') AS stems_ha,
           max(mean) FILTER (WHERE label = 'basal_area_m2_ha') AS basal_area_m2_ha,
           max(mean) FILTER (WHERE label = 'volume_m3_ha') AS volume_m3_ha,
           max(mean) FILTER (WHERE label = 'agb_mg_ha') AS agb_mg_ha,
           max(area_ha) FILTER (WHERE label = stock.summary->>'target') AS area_ha
    FROM silva.map_stands JOIN silva.runs USING (run_id)
    WHERE survey_id = stock.survey_id AND product = 'map' AND finished_at IS NOT NULL
      AND stand_id = stand.stand_id AND label IN ('stems_ha', 'basal_area_m2_ha', 'volume_m3_ha', 'agb_mg_ha')
    HAVING count(mean) > 0) total
CROSS JOIN unnest(stand.species, classes, stem_shares, basal_shares, volume_shares, biomass_shares)
    line (species, class, stems, basal, volume, biomass);
COMMENT ON VIEW silva_bi.stock IS
'One row per stand, species and diameter class. A stand''s rows add up to its estimates; a column is NULL
where the stand has no such estimate.';
CALL silva._describe('silva_bi.stock',
    'species', 'As in the tree sheet; `unknown` for trees without one.',
    'dbh_class_cm', 'The middle of the diameter class.',
    'stems_ha', 'Living stems per hectare.',
    'basal_area_m2_ha', 'Their basal area.',
    'volume_m3_ha', 'Their stem volume.',
    'agb_mg_ha', 'Their above-ground biomass, in tonnes per hectare.',
    'dbh_from_cm', 'The least DBH of the class.',
    'dbh_to_cm', 'The least DBH of the next class.',
    'area_ha', 'The stand''s area that has an estimate. Multiply by it for totals.',
    'not_told_from', 'The main species that the predictors do not tell this one from: trust only their sum.');
CALL silva._inherit_comments('silva_bi.stock', 'silva.stock_stands', 'silva._stocks');
CALL silva._add_imperial_view('silva_bi.stock');

CREATE OR REPLACE VIEW silva_bi.stock_accuracy AS
SELECT survey, figures.*, summary->>'species_note' AS note, stale
FROM silva._stocks, jsonb_to_recordset(summary->'accuracy') figures (
    level text, n integer, diameter_error_index float8, diameter_baseline float8, species_error_index float8,
    species_baseline float8);
COMMENT ON VIEW silva_bi.stock_accuracy IS
'The cross-validation of each stock table: a row for single plots, and one for their groups if they have any.';
CALL silva._describe('silva_bi.stock_accuracy',
    'level', 'What was compared with its own trees: plot or group.',
    'n', 'How many of those.',
    'diameter_error_index', 'Half the summed differences of the stems'' shares in 10 cm classes: 0 to 1.',
    'diameter_baseline', 'The same for the mean of the other plots, which needs no LiDAR.',
    'species_error_index', 'Half the summed differences of the species'' shares of the basal area.',
    'species_baseline', 'The same for the mean of the other plots.',
    'note', 'The species that are not told apart.');
CALL silva._inherit_comments('silva_bi.stock_accuracy', 'silva._stocks');

CREATE OR REPLACE VIEW silva.stock_neighbours AS
SELECT survey, stand_id, plot_id, weight, stale
FROM silva._stocks JOIN silva.stock_stands USING (run_id), unnest(plots, weights) neighbour (plot_id, weight);
COMMENT ON VIEW silva.stock_neighbours IS 'One row per stand and plot that its stock table takes trees from.';
CALL silva._describe('silva.stock_neighbours',
    'plot_id', 'The plot''s id in the campaign of the model.',
    'weight', 'Its weight before the calibration. Those of a stand add up to 1.');
CALL silva._inherit_comments('silva.stock_neighbours', 'silva.stock_stands', 'silva._stocks');
