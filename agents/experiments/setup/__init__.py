"""The line-up, the environments and the instances, checked before anything plays."""
