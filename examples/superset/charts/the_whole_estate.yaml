slice_name: The whole estate
description: null
certified_by: null
certification_details: null
viz_type: table
params:
  datasource: 33__table
  viz_type: table
  adhoc_filters:
  - expressionType: SIMPLE
    clause: WHERE
    subject: group_by
    operator: ==
    comparator: all
  query_mode: raw
  all_columns:
  - target
  - mean
  - se
  - lower
  - upper
  - total
  - estimator
  order_by_cols:
  - '["target", false]'
  row_limit: 100
  show_cell_bars: false
  column_config:
    mean:
      d3NumberFormat: ',.1f'
    se:
      d3NumberFormat: ',.1f'
    lower:
      d3NumberFormat: ',.1f'
    upper:
      d3NumberFormat: ',.1f'
    total:
      d3NumberFormat: ',.0f'
query_context: null
cache_timeout: null
uuid: 4a0a25a5-9056-4c83-82dc-9b7163f34d2b
version: 1.0.0
dataset_uuid: 76391b4b-7bed-435f-92d8-5516cfc54976
