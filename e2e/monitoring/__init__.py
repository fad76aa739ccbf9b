"""Dashboards, alerts, traces, logs and reports, checked with the tools that read them."""
