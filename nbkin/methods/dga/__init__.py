"""The dynamical Galerkin approximation: committors, rates and currents. Internal.

The source is J. Weare, "Characterizing long timescale phenomena with trajectory data" (2020).
To follow one call, read in this order:

- the call: `_call`, `_setup`, `_analysis`;
- the sums over the data: `_windows`, `_rows`, `_stopped`, `_paths`, `_sample`;
- the solve: `_solve`, and `_fit`, which puts the passes together;
- the result: `_field`, `_transition`, `_result`, with `_bins`, `_maps`, `_projection`, `_scan`;
- the doubts: `_notes`.

`_feynman_kac` uses the same pieces for any boundary values and source.
"""
