"""Each kind of chart, as the plain data that Plotly draws."""
