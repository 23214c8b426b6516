"""Operations, a safe sequence of them, and the verifier."""
