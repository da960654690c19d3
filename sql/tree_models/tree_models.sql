CREATE OR REPLACE PROCEDURE silva.compare_green_volumes(
    survey text, target text DEFAULT 'agb_kg', method jsonb DEFAULT silva.random_forest(),
    cv_group text DEFAULT NULL, validation jsonb DEFAULT silva.k_fold(), campaign text DEFAULT NULL,
    seed integer DEFAULT 0
) LANGUAGE plpgsql AS $$
DECLARE
    base text[] := ARRAY(SELECT metric FROM silva.metric_registry WHERE set_name = 'zhou_tree');
    volume text;
BEGIN
    CALL silva._warn_of_sparse_survey(survey, silva.volume_methods());
    FOREACH volume IN ARRAY ARRAY[NULL::text] || ARRAY(
        SELECT value->>'name' FROM jsonb_array_elements(silva.volume_methods()))
    LOOP
        CALL silva.fit_model(survey, target, method, array_remove(base || (volume || '_m3'), NULL),
            cv_group => cv_group, validation => validation, campaign => campaign, level => 'tree',
            model => concat_ws('_', target, coalesce(volume, 'base')), seed => seed);
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva.compare_green_volumes IS
'Table 4 of Zhou et al. (2022): fits six tree models on the same folds, one on the metrics of zhou_tree
(TARGET_base) and one on those and each green volume (such as TARGET_voxel_slices). Read them from
silva_bi.models and silva.model_importance.';

CREATE OR REPLACE FUNCTION silva._mapped_groups(campaign text, survey text, target text, is_grouped boolean)
RETURNS TABLE (digest text, xmin float8, ymin float8, xmax float8, ymax float8) LANGUAGE sql STABLE AS $$
    SELECT md5(string_agg(jsonb_build_array(
               tree_no, plot_id, alive, t.x, t.y, apex_z_m, height_m, height_filled, md5(crown::text), outline,
               coalesce(to_jsonb(t)->target, t.attributes->target),
               CASE WHEN is_grouped THEN coalesce(p.attributes, '{}') || t.attributes END)::text,
               ',' ORDER BY tree_no)),
           min(ST_XMin(place)), min(ST_YMin(place)), max(ST_XMax(place)), max(ST_YMax(place))
    FROM silva.campaign_trees(campaign, survey) t
    LEFT JOIN (SELECT plot_id, attributes, md5(geom::text) AS outline
               FROM silva.campaign_plots(campaign, survey) OFFSET 0) p USING (plot_id),
    LATERAL (SELECT ST_Collect(t.geom, crown) AS place) mapped
    GROUP BY floor(ST_XMin(place) / 100), floor(ST_YMin(place) / 100) ORDER BY 1
$$;
COMMENT ON FUNCTION silva._mapped_groups IS
'Field trees in groups of neighbours: a digest of what a tree model takes from them, and their box.';

-- With each equation as a constant, the planner reduces it to its arithmetic.
CREATE OR REPLACE FUNCTION silva._mean_equation(allometry text, target text, species jsonb) RETURNS text
STABLE SET extra_float_digits = 3
RETURN (SELECT format('(SELECT avg(value) FROM (VALUES %s) given (value))', string_agg(
            format('(silva._evaluate(%L, NULL, height_m, crown_diameter_m, NULL))', equation), ', '))
        FROM jsonb_array_elements_text(species) given (taxon), silva.equation(allometry, given.taxon, target) equation);
COMMENT ON FUNCTION silva._mean_equation IS 'SQL for the mean of the equations of some species, on a detected tree.';

CREATE OR REPLACE PROCEDURE silva._estimate_by_allometry(
    of_run bigint, trees_run bigint, box geometry, allometry text, campaign text, species jsonb
) LANGUAGE plpgsql AS $$
DECLARE
    targets record;
BEGIN
    SELECT string_agg(quote_ident(target), ', ') AS names,
           string_agg(format('%1$I = excluded.%1$I', target), ', ') AS updates,
           string_agg(format('CASE WHEN false THEN NULL %s ELSE %s END', (
               SELECT string_agg(format('WHEN species = %L THEN %s', taxon,
                                        silva._mean_equation(allometry, target, jsonb_build_array(taxon))), ' ')
               FROM jsonb_array_elements_text(taxa->'of_stands') taxon
           ), silva._mean_equation(allometry, target, taxa->'usual')), ', ') AS formulas
    INTO targets FROM jsonb_each(species) given (target, taxa);
    EXECUTE format($query$
        INSERT INTO silva.tree_estimates (run_id, tree_id, %s)
        SELECT $1, tree_id, %s FROM %s LEFT JOIN (
            SELECT stand_id, attributes->>'species' AS species
            FROM silva.stands JOIN silva.campaigns USING (campaign_id) WHERE name = $4) stands USING (stand_id)
        WHERE run_id = $2 AND ($3 IS NULL OR ST_X(geom) >= ST_XMin($3) AND ST_X(geom) < ST_XMax($3)
                                         AND ST_Y(geom) > ST_YMin($3) AND ST_Y(geom) <= ST_YMax($3))
        ON CONFLICT (run_id, tree_id) DO UPDATE SET %s$query$,
        targets.names, targets.formulas,
        CASE WHEN box IS NULL THEN 'silva.detected_trees' ELSE 'silva._trees_in($2, $3)' END, targets.updates)
    USING of_run, trees_run, box, campaign;
END $$;
COMMENT ON PROCEDURE silva._estimate_by_allometry IS
'Gives their values to the trees that a box owns, or to all. For each target, species holds the stands''
species that have an equation (of_stands), and those whose equations are averaged elsewhere (usual).';

CREATE OR REPLACE PROCEDURE silva.build_tree_estimates(
    survey text, dbh_model text DEFAULT NULL, agb_model text DEFAULT NULL,
    main_species text DEFAULT NULL, allometry text DEFAULT 'jucker2017', tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('tree_estimates', survey, '', jsonb_build_object(
        'dbh_model', dbh_model, 'agb_model', agb_model, 'main_species', main_species,
        'allometry', coalesce(allometry, 'jucker2017'), 'tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.build_tree_estimates IS
'Fills the DBH and biomass of silva_bi.trees. Each comes from the tree model named, by default the one
with the least rmse_cv. Where there is none, or it is named none, it comes uncalibrated from an
allometry of height and crown diameter. main_species chooses the equation; without it, the stand''s
species column does, and failing that the broadleaf and the conifer equations are averaged.';

-- The run stays, so that a refresh keeps its species and its allometry.
CREATE OR REPLACE PROCEDURE silva._forget_tree_model(of_survey integer, model text)
LANGUAGE plpgsql AS $$
DECLARE
    applied record;
BEGIN
    FOR applied IN
        SELECT run_id, target, argument
        FROM silva.runs, (VALUES ('dbh_cm', 'dbh_model'), ('agb_kg', 'agb_model')) t (target, argument)
        WHERE survey_id = of_survey AND product = 'tree_estimates' AND summary->>target = 'model ' || model
    LOOP
        UPDATE silva.runs SET summary = summary - applied.target, basis = NULL,
                              parameters = parameters || jsonb_build_object(applied.argument, NULL)
        WHERE run_id = applied.run_id;
        EXECUTE format('UPDATE silva.tree_estimates SET (%1$s, %1$s_lower, %1$s_upper) = (NULL, NULL, NULL)
                        WHERE run_id = $1', applied.target) USING applied.run_id;
        RAISE NOTICE 'the trees have no % until `silva refresh`', applied.target;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._forget_tree_model IS 'Takes the values of a dropped model from the trees.';

CREATE OR REPLACE FUNCTION silva._equation_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    PERFORM silva._touch('allometry:' || name) FROM unnest(ARRAY[OLD.name, NEW.name]) name
    WHERE name IS NOT NULL AND OLD IS DISTINCT FROM NEW;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._equation_changed IS
'Gives an allometry a new revision, so that the trees'' estimates by it go stale.';

CREATE OR REPLACE TRIGGER revise_equation AFTER INSERT OR UPDATE OR DELETE ON silva.allometries
FOR EACH ROW EXECUTE FUNCTION silva._equation_changed();

CREATE OR REPLACE FUNCTION silva._taxon_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
BEGIN
    PERFORM silva._touch('taxa') WHERE OLD IS DISTINCT FROM NEW;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._taxon_changed IS
'Gives the taxa a new revision, since they choose the equation for a species.';

CREATE OR REPLACE TRIGGER revise_taxon AFTER INSERT OR UPDATE OR DELETE ON silva.taxa
FOR EACH ROW EXECUTE FUNCTION silva._taxon_changed();

-- LIMIT keeps the planner to a look-up for each tree, although no statistics know a new run.
CREATE OR REPLACE FUNCTION silva._tree_biomass_in(trees_run bigint, estimates_run bigint, box geometry)
RETURNS TABLE (tree_id bigint, x float8, y float8, geom geometry, agb_kg float8) LANGUAGE sql STABLE AS $$
    SELECT tree_id, ST_X(geom), ST_Y(geom), geom, agb_kg FROM silva._trees_in(trees_run, box) tree, LATERAL (
        SELECT agb_kg FROM silva.tree_estimates
        WHERE run_id = estimates_run AND tree_id = tree.tree_id LIMIT 1) estimate
    WHERE agb_kg IS NOT NULL
$$;
COMMENT ON FUNCTION silva._tree_biomass_in IS 'silva._trees_in that have a biomass.';

-- Whole milligrams add up alike in any order.
CREATE OR REPLACE FUNCTION silva._sum_tree_biomass(trees_run bigint, estimates_run bigint, stand geometry)
RETURNS float8 LANGUAGE sql STABLE AS $$
    SELECT coalesce(sum((agb_kg * 1e6)::bigint), 0)::float8 / 1e9 FROM (
        SELECT agb_kg FROM silva.tree_estimates WHERE stand IS NULL AND run_id = estimates_run
        UNION ALL
        SELECT agb_kg FROM silva._tree_biomass_in(trees_run, estimates_run, stand)
        WHERE stand IS NOT NULL AND silva._owns(stand, geom)) trees
$$;
COMMENT ON FUNCTION silva._sum_tree_biomass IS 'The tonnes of the trees in a stand, or with NULL of all.';

CREATE OR REPLACE PROCEDURE silva.map_tree_biomass(
    survey text, cell_m float8 DEFAULT 20, campaign text DEFAULT NULL,
    non_forest geometry DEFAULT NULL, tile_m float8 DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    CALL silva._run('map', survey, 'agb_mg_ha', jsonb_build_object(
        'source', 'tree_biomass', 'cell_m', coalesce(cell_m, 20), 'campaign', campaign,
        'non_forest', non_forest::text, 'tile_m', tile_m));
END $$;
COMMENT ON PROCEDURE silva.map_tree_biomass IS
'Fills silva_bi.biomass and silva_bi.biomass_cells with sums over silva_bi.trees, in place of the
survey''s earlier estimates of biomass. It is for a survey without plots: it misses the trees that were
not detected, and has no standard error. non_forest is as in silva.apply_model.';
