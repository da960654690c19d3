version: 1.0.0
type: Dashboard
timestamp: '2026-12-24T21:33:13.008394+00:00'
