"""The stages of a run. Each proposes plans, and the verifier decides."""
