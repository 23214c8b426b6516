"""Ingest, schedule, runs and outbox."""
