-- Each airline's departures and mean delay. Run it with --static airlines.
SELECT name, COUNT(*) AS flights, ROUND(AVG(dep_delay), 1) AS mean_delay
FROM flights JOIN airlines USING (carrier)
GROUP BY name
ORDER BY mean_delay DESC
LIMIT 5;
