"""The mathematics: day × slot arrays in and out, with no labels and no clocks."""
