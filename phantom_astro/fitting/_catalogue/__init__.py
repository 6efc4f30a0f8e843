"""Many fits in parallel, in a folder from which a run resumes."""
