"""The exact second stage: what a given decision costs in each scenario."""
