-- Who changed what. Bulk rows are watched by the statement, so a job pays nothing for each.

CREATE OR REPLACE FUNCTION silva._record_row() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    earlier jsonb := to_jsonb(OLD);
    later jsonb := to_jsonb(NEW);
    latest jsonb := coalesce(later, earlier);
    survey text := CASE TG_TABLE_NAME WHEN 'surveys' THEN latest->>'name' ELSE coalesce(latest->>'survey',
        (SELECT name FROM silva.surveys WHERE survey_id = (latest->>'survey_id')::integer)) END;
    left_out text[];
BEGIN
    -- A run that is not published is no result yet.
    earlier := CASE WHEN earlier->'finished_at' IS DISTINCT FROM 'null' THEN earlier END;
    later := CASE WHEN later->'finished_at' IS DISTINCT FROM 'null' THEN later END;
    left_out := ARRAY(SELECT key FROM jsonb_object_keys(latest) key
                      WHERE key <> ALL (TG_ARGV) AND TG_NARGS > 0 OR earlier->key = later->key);
    -- What goes with its survey is not listed.
    IF earlier - left_out IS DISTINCT FROM later - left_out AND (survey IS NOT NULL OR NOT latest ? 'survey_id') THEN
        INSERT INTO silva.history (relation, action, survey, name, rows, earlier, later)
        VALUES (TG_TABLE_NAME,
                CASE WHEN earlier IS NULL THEN 'insert' WHEN later IS NULL THEN 'delete' ELSE 'update' END,
                survey, rtrim(concat_ws(' ', latest->>'name', latest->>'applies_to', latest->>'product',
                    latest->>'label', latest->>'taxon', latest->>'path', latest->>'class', latest->>'client',
                    latest->>'plan')),
                1, earlier - left_out, later - left_out);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._record_row IS 'Adds a row''s change to silva.history: of the columns named, or of all.';

-- A renewal writes into the current run: first beside its draft, then with the draft's started_at.
CREATE OR REPLACE VIEW silva._parents AS
SELECT run_id, NULL::integer AS campaign_id, NULL::integer AS plan, owned_by, name AS survey,
       rtrim(product || ' ' || label) AS name, silva._run_title(runs) AS title,
       finished_at >= started_at AND NOT EXISTS (SELECT FROM silva.runs draft WHERE renews = runs.run_id) AS at_rest
FROM silva.runs JOIN silva.surveys USING (survey_id)
UNION ALL
SELECT NULL, campaign_id, NULL, owned_by, NULL, name, 'campaign ' || name, true FROM silva.campaigns
UNION ALL
SELECT NULL, NULL, plan, owned_by, survey, plan::text, 'plan ' || plan, true FROM silva.plot_plans;
COMMENT ON VIEW silva._parents IS 'What rows belong to, and whether no job is writing it.';

CREATE OR REPLACE FUNCTION silva._rows_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET jit = off AS $$
DECLARE
    caller name := coalesce(nullif(current_setting('role'), 'none'), session_user);
    parent record;
    listing text;
    earlier jsonb;
    later jsonb;
BEGIN
    IF NOT EXISTS (SELECT FROM changed) THEN
        RETURN NULL;
    END IF;
    -- A job's own statements are many, and this query, unlike the next, is planned only once.
    IF TG_ARGV[0] = 'run_id' AND TG_OP <> 'UPDATE' AND NOT silva._is_contributor(caller) THEN
        IF NOT EXISTS (SELECT FROM silva.runs WHERE finished_at IS NOT NULL
                       AND run_id IN (SELECT run_id FROM changed)) THEN
            RETURN NULL;
        END IF;
    END IF;
    FOR parent IN EXECUTE format(
        'SELECT * FROM (SELECT %1$I AS id, count(*) AS rows FROM changed GROUP BY 1
                        UNION SELECT %1$I, count(*) FROM %2$s GROUP BY 1) touched
         JOIN silva._parents parent ON parent.%1$I = id',
        TG_ARGV[0], CASE TG_OP WHEN 'UPDATE' THEN 'earlier' ELSE 'changed WHERE false' END)
    LOOP
        PERFORM silva._require_owner(caller, parent.owned_by, parent.title);
        CONTINUE WHEN parent.at_rest IS NOT true OR TG_TABLE_NAME IN ('imports', 'import_warnings');
        SELECT NULL, NULL INTO earlier, later;
        -- An edit by hand is kept whole. JSON has no form for some geometries.
        IF parent.rows <= 10 THEN
            SELECT format('SELECT CASE WHEN length(jsonb_agg(r)::text) < 10000 THEN jsonb_agg(r) END
                           FROM (SELECT %s FROM %%s WHERE %I = $1) r', string_agg(format(
                       CASE atttypid WHEN 'geometry'::regtype THEN 'ST_AsEWKT(%1$I) AS %1$I' ELSE '%I' END,
                       attname), ', '), TG_ARGV[0])
            INTO listing FROM pg_attribute WHERE attrelid = TG_RELID AND attnum > 0 AND NOT attisdropped;
            IF TG_OP <> 'INSERT' THEN
                EXECUTE format(listing, CASE TG_OP WHEN 'UPDATE' THEN 'earlier' ELSE 'changed' END)
                INTO earlier USING parent.id;
            END IF;
            IF TG_OP <> 'DELETE' THEN
                EXECUTE format(listing, 'changed') INTO later USING parent.id;
            END IF;
        END IF;
        CONTINUE WHEN earlier = later;
        INSERT INTO silva.history (relation, action, survey, name, rows, earlier, later)
        VALUES (TG_TABLE_NAME, lower(TG_OP), parent.survey, parent.name, parent.rows, earlier, later);
    END LOOP;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION silva._rows_changed IS
'Keeps a contributor to the rows of its own runs and campaigns, and adds a statement to silva.history.';

CREATE OR REPLACE PROCEDURE silva._watch_tables() LANGUAGE plpgsql AS $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('check_owner BEFORE INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW
                       WHEN (silva._is_contributor(current_user)) EXECUTE FUNCTION silva._check_owner()', relation)
        FROM silva._own_relations() WHERE owner_key = 'owned_by'
        UNION ALL
        SELECT format('watch_%s AFTER %1$s ON %s REFERENCING %s
                       FOR EACH STATEMENT EXECUTE FUNCTION silva._rows_changed(%s)',
                      event, relation, transition, owner_key)
        FROM silva._own_relations(), (VALUES
            ('insert', 'NEW TABLE AS changed'),
            ('update', 'NEW TABLE AS changed OLD TABLE AS earlier'),
            ('delete', 'OLD TABLE AS changed')) events (event, transition)
        WHERE owner_key <> 'owned_by'
        UNION ALL
        SELECT format('record AFTER INSERT OR DELETE OR UPDATE %s ON silva.%I
                       FOR EACH ROW EXECUTE FUNCTION silva._record_row(%s)', 'OF ' || columns, name, columns)
        FROM (VALUES
            ('campaigns', NULL), ('allometries', NULL), ('taxa', NULL), ('class_rules', NULL),
            ('client_surveys', NULL), ('runs', 'product, label, parameters, finished_at, owned_by'),
            ('surveys', 'name, srid, acquired_on'), ('files', 'path, sha256'),
            ('plot_plans', 'parameters, owned_by')) recorded (name, columns)
    LOOP
        EXECUTE 'CREATE OR REPLACE TRIGGER ' || statement;
    END LOOP;
END $$;
COMMENT ON PROCEDURE silva._watch_tables IS 'Gives our tables the triggers that check owners and keep the history.';
