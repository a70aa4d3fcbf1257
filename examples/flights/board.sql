-- A departure board, for cq serve.
CREATE VIEW late_by_airline AS
SELECT name AS airline, COUNT(*) AS late
FROM flights JOIN airlines USING (carrier)
WHERE dep_delay > 15
GROUP BY name ORDER BY late DESC LIMIT 8;

CREATE VIEW airports_and_wind AS
SELECT origin, COUNT(*) AS flights, ROUND(AVG(dep_delay), 1) AS mean_delay, ROUND(AVG(wind_speed), 1) AS mean_wind
FROM flights JOIN weather USING (origin, time_hour)
GROUP BY origin;

CREATE VIEW over_two_hours_late AS
SELECT time_hour, carrier, flight, origin, dest, dep_delay
FROM flights WHERE dep_delay > 120;
