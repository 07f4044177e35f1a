"""UnitCommitment.jl's files."""
