"""Running the methods over one θ or many: options, results, workers and refinement."""
