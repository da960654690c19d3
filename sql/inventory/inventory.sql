CREATE OR REPLACE PROCEDURE silva._inventory(survey text, recipe jsonb) LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("inventory.steps.inventory", survey, recipe)
$$;
COMMENT ON PROCEDURE silva._inventory IS 'Computes silva.inventory.';

CREATE OR REPLACE PROCEDURE silva._warm() LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("inventory.steps.warm")
$$;
COMMENT ON PROCEDURE silva._warm IS 'Makes the session ready for an inventory.';

CREATE OR REPLACE PROCEDURE silva.inventory(
    survey text, campaign text DEFAULT NULL, cv_group text DEFAULT NULL, targets text[] DEFAULT NULL,
    skip text[] DEFAULT NULL, main_species text DEFAULT NULL, exclude_plots text[] DEFAULT NULL,
    move_plots boolean DEFAULT false, covariates text[] DEFAULT NULL
) LANGUAGE plpgsql AS $$ BEGIN
    targets := CASE WHEN targets IS NOT NULL THEN ARRAY(SELECT unnest(targets)) END;
    covariates := ARRAY(SELECT name FROM unnest(covariates) name WHERE name IS NOT NULL);
    skip := ARRAY(SELECT unnest(skip));
    exclude_plots := coalesce(silva._named_plots(coalesce(campaign, survey), exclude_plots), '{}');
    CALL silva._inventory(survey, jsonb_build_object(
        'campaign', nullif(campaign, survey), 'cv_group', cv_group, 'targets', targets, 'skip', skip,
        'main_species', main_species, 'exclude_plots', exclude_plots, 'move_plots', move_plots IS true,
        'covariates', covariates));
END $$;
COMMENT ON PROCEDURE silva.inventory IS
'The main job, on a loaded survey: its canopy model, cover, cell metrics and trees, the models, and each
stand''s estimates. It computes only what has changed, and readers see all of it at once. The campaign is
by default the one named like the survey. Plots with the same value in the column cv_group are left out
together. targets are numeric plot columns, by default stems, basal area, biomass, volumes, dead wood and
heights, as far as the plots give them; one that
cannot be estimated is a warning. skip is any of chm, cover, cell_metrics, trees, green_volumes,
tree_estimates, tree_models, stands, stock and plot_checks. main_species is as in silva.build_tree_estimates. No
model learns from exclude_plots. move_plots moves the plots whose co-registration is confident. covariates
are as in silva.fit_model. The arguments
are stored for silva.refresh.';

CREATE OR REPLACE PROCEDURE silva.refresh(survey text DEFAULT NULL) LANGUAGE plpython3u AS $$
plpy.execute("SELECT silva._start()")
GD["silvadb"]("inventory.refresh.refresh", survey)
$$;
COMMENT ON PROCEDURE silva.refresh IS
'Brings the inventory and the other stale results of one survey, or of all, up to date. It computes only
the tiles that have changed, with the parameters that each result had. One that cannot be computed is a
warning, or an error if nothing else could be.';

CREATE OR REPLACE FUNCTION silva._has_plots(campaign text) RETURNS boolean STABLE
RETURN EXISTS (SELECT FROM silva.plots JOIN silva.campaigns USING (campaign_id) WHERE name = campaign);
COMMENT ON FUNCTION silva._has_plots IS 'Whether there is such a campaign, with plots.';

CREATE OR REPLACE FUNCTION silva._all_plots_have(of_campaign integer, attribute text) RETURNS boolean STABLE
RETURN (SELECT every(attributes ->> attribute IS NOT NULL) FROM silva.plots WHERE campaign_id = of_campaign);
COMMENT ON FUNCTION silva._all_plots_have IS 'Whether every plot of a campaign has a value in this column.';

CREATE OR REPLACE FUNCTION silva._plot_columns(campaign text)
RETURNS TABLE (name text, has_numbers boolean) LANGUAGE sql STABLE AS $$
    SELECT key, bool_or(jsonb_typeof(value) = 'number')
    FROM silva.campaigns JOIN silva.plots USING (campaign_id), jsonb_each(attributes)
    WHERE campaigns.name = campaign GROUP BY key
$$;
COMMENT ON FUNCTION silva._plot_columns IS 'The further columns of a campaign''s plots.';

CREATE OR REPLACE FUNCTION silva._stale_maps(of_survey text, of_campaign text)
RETURNS TABLE (target text, model text, is_from_own_plots boolean) LANGUAGE sql STABLE AS $$
    SELECT map.target, map.model, (fit.survey, fit.campaign) = (of_survey, of_campaign)
    FROM silva._maps map
    LEFT JOIN silva._models fit ON (fit.survey_id, fit.model) = (map.model_survey_id, map.model)
    WHERE map.survey = of_survey AND map.stale AND map.model IS NOT NULL ORDER BY map.target
$$;
COMMENT ON FUNCTION silva._stale_maps IS 'A survey''s stale maps by a model.';

CREATE OR REPLACE FUNCTION silva._kept_warnings(inventory bigint, results text[])
RETURNS TABLE (doubt text, gravity text) LANGUAGE sql STABLE AS $$
    SELECT doubt, coalesce(gravity, 'USUAL') FROM silva.runs own JOIN silva.runs run USING (survey_id)
    LEFT JOIN silva.model_fits fit ON fit.run_id = run.run_id, LATERAL (
        SELECT kept, run.summary->'gravity'->>kept FROM jsonb_array_elements_text(run.summary->'warnings') kept
        WHERE run.finished_at < own.started_at
        UNION ALL
        SELECT format('model %s: %s', run.label, unnest(notes)), CASE level WHEN 'tree' THEN 'MINOR' END
        WHERE run.started_at < own.started_at
        UNION ALL
        SELECT format('in cross-validation, the model of %s does worse than the plots'' mean. '
                      'Check the plots'' positions, or measure more.', target), 'MAJOR'
        WHERE level = 'plot' AND r2_cv < 0) doubts (doubt, gravity)
    WHERE own.run_id = inventory AND run.finished_at IS NOT NULL
      AND run.product || ':' || run.label = ANY (results)
    ORDER BY run.run_id
$$;
COMMENT ON FUNCTION silva._kept_warnings IS
'The warnings about an inventory''s results (as PRODUCT:LABEL) that it has not given while computing them.';

CREATE OR REPLACE FUNCTION silva._state_of(of_survey text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT md5(concat_ws(' ', silva.version(), surveys,
        (SELECT concat(count(*), ' ', sum(revision)) FROM silva.revisions),
        (SELECT string_agg(md5(runs::text), '' ORDER BY run_id) FROM silva.runs
         WHERE survey_id = surveys.survey_id AND finished_at IS NOT NULL),
        (SELECT string_agg(md5(concat(file, status, message)), '' ORDER BY file) FROM silva_bi.loads
         WHERE survey = of_survey),
        (SELECT string_agg(md5(findings::text), '' ORDER BY finding) FROM silva.findings
         WHERE survey_id = surveys.survey_id),
        (SELECT string_agg(md5(message), '' ORDER BY campaign_id, sheet, warning_no) FROM silva.import_warnings)))
    FROM silva.surveys WHERE name = of_survey
$$;
COMMENT ON FUNCTION silva._state_of IS 'A digest that differs whenever a report on the survey might.';

CREATE OR REPLACE PROCEDURE silva._drop_abandoned(of_survey integer) LANGUAGE sql AS $$
    DELETE FROM silva.runs WHERE CASE
        WHEN survey_id = coalesce(of_survey, survey_id) AND finished_at IS NULL AND EXISTS (
            SELECT FROM jsonb_each(inputs) WHERE value::bigint <> silva._revision(key))
        THEN silva._is_abandoned(runs) END
$$;
COMMENT ON PROCEDURE silva._drop_abandoned IS 'Removes the interrupted runs that can no longer be resumed.';

CREATE OR REPLACE PROCEDURE silva._drop_unused(of_survey text, models text[], results text[])
LANGUAGE plpgsql AS $$
DECLARE
    unused record;
BEGIN
    FOR unused IN
        SELECT model FROM silva._models fit
        WHERE survey = of_survey AND stale AND model = ANY (models) AND NOT EXISTS (
            SELECT FROM silva._maps map WHERE (model_survey_id, map.model) = (fit.survey_id, fit.model))
    LOOP
        CALL silva.drop_model(of_survey, unused.model);
    END LOOP;
    FOR unused IN
        SELECT product, label FROM silva.current_runs run
        WHERE survey = of_survey AND product || ':' || label = ANY (results) AND CASE product
            WHEN 'detector' THEN true
            WHEN 'plot_metrics' THEN NOT EXISTS (
                SELECT FROM silva._models WHERE survey = of_survey AND level = 'plot')
            WHEN 'predictors' THEN NOT EXISTS (
                SELECT FROM silva.runs map WHERE map.survey_id = run.survey_id AND map.product = 'map'
                   AND map.finished_at IS NOT NULL AND map.summary->'predictors_run' = to_jsonb(run.run_id))
            WHEN 'borders' THEN NOT EXISTS (
                SELECT FROM silva.runs map WHERE map.survey_id = run.survey_id AND map.product = 'map'
                   AND map.finished_at IS NOT NULL AND map.summary->'borders_run' = to_jsonb(run.run_id))
        END
    LOOP
        CALL silva.drop_result(of_survey, unused.product, unused.label);
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._drop_unused IS
'Removes those of an earlier inventory''s models that are stale, and of its results (as PRODUCT:LABEL)
the metrics for models. What an estimate or another model rests on stays.';
