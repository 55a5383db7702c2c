"""Consecutive periods, tied together by ramps and storage."""
