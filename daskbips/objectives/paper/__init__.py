"""The paper's variants: additive biweights, pairs within blocks, and plain rounds."""
