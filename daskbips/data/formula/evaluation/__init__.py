"""Running a formula on a block, to make its matrix."""
