"""Traces, metrics, bags, figures and reports."""
