-- Each airport's departures, their mean delay, and the mean wind that they met.
SELECT origin,
       COUNT(*) AS flights,
       ROUND(AVG(dep_delay), 1) AS mean_delay,
       ROUND(AVG(wind_speed), 1) AS mean_wind
FROM flights JOIN weather USING (origin, time_hour)
GROUP BY origin;
