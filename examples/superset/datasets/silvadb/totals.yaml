table_name: totals
main_dttm_col: null
currency_code_column: null
description: null
default_endpoint: null
offset: 0
cache_timeout: null
catalog: silvadb
schema: silva_bi
sql: null
params: null
template_params: null
filter_select_enabled: true
fetch_values_predicate: null
extra: null
normalize_columns: false
always_filter_main_dttm: false
folders: null
uuid: 76391b4b-7bed-435f-92d8-5516cfc54976
metrics: []
columns:
- column_name: estimator
  verbose_name: Estimator
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: model_assisted, eblup, model_based, sum_of_stands, greg or ratio; uncalibrated
    tree count or uncalibrated tree sum (with no error); or none (outside the survey).
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: target
  verbose_name: Target
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: 'What is estimated: a mapped target, or qmd_cm, carbon_mg_ha or co2e_mg_ha
    (both above ground).'
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: total
  verbose_name: Total
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: mean x area_ha, for a target whose name ends in _ha.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: se
  verbose_name: SE
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Its standard error; where it is NULL, note says why.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: lower
  verbose_name: 95% from
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Lower end of its 95% confidence interval.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: group_by
  verbose_name: null
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: A column of the stands, or `all`.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: mean
  verbose_name: Mean
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The target's mean over area_ha.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: upper
  verbose_name: to
  is_dttm: false
  is_active: true
  type: DOUBLE PRECISION
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: Upper end of that interval.
  python_date_format: null
  datetime_format: null
  extra: null
- column_name: survey
  verbose_name: null
  is_dttm: false
  is_active: true
  type: TEXT
  advanced_data_type: null
  groupby: true
  filterable: true
  expression: null
  description: The survey's name.
  python_date_format: null
  datetime_format: null
  extra: null
version: 1.0.0
database_uuid: b3686a96-7da0-4fd4-b86e-bff2f32a7eac
