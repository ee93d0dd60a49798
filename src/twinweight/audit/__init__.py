"""Hashes, the manifest, the lock, the run log and verification."""
