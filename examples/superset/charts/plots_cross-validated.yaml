slice_name: Plots, cross-validated
description: null
certified_by: null
certification_details: null
viz_type: bubble_v2
params:
  datasource: 20__table
  viz_type: bubble_v2
  adhoc_filters:
  - expressionType: SIMPLE
    clause: WHERE
    subject: target
    operator: ==
    comparator: volume_m3_ha
  entity: plot_id
  series: target
  truncateXAxis: false
  x:
    expressionType: SIMPLE
    aggregate: MAX
    column:
      column_name: observed
    label: Measured
  y:
    expressionType: SIMPLE
    aggregate: MAX
    column:
      column_name: predicted_cv
    label: Predicted
  size:
    expressionType: SQL
    sqlExpression: COUNT(*)
    label: Plots
  max_bubble_size: '10'
  row_limit: 10000
  show_legend: false
  x_axis_label: "Measured, m\xB3/ha"
  y_axis_label: "Predicted, m\xB3/ha"
  x_axis_title_margin: 30
  y_axis_title_margin: 50
  xAxisFormat: ',.0f'
  y_axis_format: ',.0f'
  opacity: 0.8
query_context: null
cache_timeout: null
uuid: cdcd7513-c441-48e1-9c6f-0760edc74a10
version: 1.0.0
dataset_uuid: fcaecbe4-3046-40e5-8046-3c6f85f72133
