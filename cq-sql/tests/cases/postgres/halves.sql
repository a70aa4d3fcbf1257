-- Each query has an exact half, or a quotient that a wrong type would cut off.
CREATE TABLE h (x INT, m DECIMAL(9,2), f DOUBLE PRECISION, at TIMESTAMP);
INSERT INTO h VALUES (2, 5, 5, '2024-01-01 00:30:00'), (3, 1, 1, '2024-01-01 00:00:02.5');

SELECT x / NULLIF(2, 0.0), 100 * x / NULLIF(x + 6, 0::numeric), x / NULLIF(4, f), x / NULLIF(2, 0) FROM h;
SELECT round(NULLIF(m / 2, f)), round(NULLIF(m / 2, x)), sign(x) / 2, round(sign(x) / 2), round(sign(m) / 2) FROM h;
SELECT floor(log(2, 8)), floor(log(10, 1000)), round(power(1.15, 2), 3), ceil(100 * power(1.1, 2)) FROM h;
SELECT COALESCE(NULLIF(x, 2), '7') / 2, CASE WHEN x = 2 THEN '-5' ELSE m END / 2 FROM h;
SELECT round(avg(x)), avg(x)::int, round(100.0 * count(*) / 80), round(avg(m) - 0.5) FROM h;
SELECT round(m / 2), (m / 2)::int, (-m / 2)::bigint, round(COALESCE(m / 2, 0)) FROM h;
SELECT round(f / 2), (f / 2)::int, round(m::float8 / 2), round(m / 2 + 0 * f) FROM h;
SELECT round(avg(f) - 0.5), round(avg(x::float8)), round(max(m / 2)), round(sum(f) / 12) FROM h;
SELECT round(mean), round(half) FROM (SELECT avg(x) AS mean, max(f) / 2 AS half FROM h) t;
SELECT round(avg(x) OVER ()), round(max(f / 2) OVER ()), round(lag(m / 2) OVER (ORDER BY x)) FROM h;
SELECT round(cume_dist() OVER (ORDER BY x)), round(CASE WHEN f > 0 THEN m / 2 END) FROM h;
SELECT round(percentile_cont(0.5) WITHIN GROUP (ORDER BY x)) FROM h;
SELECT round(variance(x)), round(stddev_pop(x)), round(variance(x::float8)), round(covar_samp(x, x)) FROM h;
SELECT round(sqrt(m * m / 4)), round(power(m, 1) / 2), round(power(x, 1) / 4) FROM h;
SELECT round(extract(minute FROM at) / 60), round(date_part('minute', at) / 60) FROM h;
SELECT round(date_part('second', at)), round(extract(second FROM at)), date_part('second', at)::int FROM h;
SELECT round(date_part('minute', at - at::date) / 60), date_part('year', at) FROM h;
SELECT round(v) FROM (SELECT m / 2 AS v FROM h UNION ALL SELECT x FROM h) t;
SELECT round(v) FROM (SELECT m / 2 AS v FROM h UNION ALL SELECT f FROM h) t;
SELECT sum(x::bigint) / 2, sum(x::int8::int) / 2, sum(x) / 2, sum(abs(x::bigint) + 1) / 2 FROM h;
SELECT sum(n) / 2, sum(wide) / 2 FROM (SELECT row_number() OVER (ORDER BY x) AS n, x::bigint AS wide FROM h) t;
