database_name: silvadb
sqlalchemy_uri: postgresql+psycopg2://superset:XXXXXXXXXX@localhost:5432/silvadb?sslmode=require
cache_timeout: null
expose_in_sqllab: true
allow_run_async: false
allow_ctas: false
allow_cvas: false
allow_dml: false
allow_file_upload: false
extra:
  metadata_params: {}
  engine_params: {}
  metadata_cache_timeout: {}
  schemas_allowed_for_file_upload: []
impersonate_user: false
configuration_method: sqlalchemy_form
uuid: b3686a96-7da0-4fd4-b86e-bff2f32a7eac
version: 1.0.0
