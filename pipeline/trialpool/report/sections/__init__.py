"""What the report says on each topic, as parts that the page and the manuscript share."""
