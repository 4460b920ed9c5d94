"""Write what the report says on each topic, as parts that the page and manuscript share."""
