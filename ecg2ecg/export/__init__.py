"""A fitted model for use outside Python: as an ONNX graph, or as C for a device."""
