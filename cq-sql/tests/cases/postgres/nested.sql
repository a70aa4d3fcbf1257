-- Set operations, series, sub-queries and ordered aggregates that SQLite lacks or reads otherwise.
CREATE TABLE r (a INT, b INT);
CREATE TABLE s (a INT, b INT);
CREATE TABLE k (a INT PRIMARY KEY, b INT);
INSERT INTO r VALUES (0, 0), (0, 3), (1, 1), (1, 1), (1, 2), (2, 0), (2, NULL), (3, 2), (NULL, 1), (NULL, NULL);
INSERT INTO s VALUES (0, 3), (1, 1), (1, 0), (2, 2), (2, 2), (3, NULL), (NULL, 1), (4, 0);
INSERT INTO k VALUES (0, 1), (1, NULL), (2, 3), (3, 1);

SELECT a FROM r UNION SELECT a FROM s INTERSECT SELECT b FROM k;
SELECT t::int FROM (SELECT (a * 5)::text AS t FROM r) u WHERE t IS NOT NULL ORDER BY t DESC LIMIT 1;
SELECT DISTINCT ON (t) t::int, b FROM (SELECT a / 4.0 AS t, b FROM r) u ORDER BY t, b;
SELECT CASE WHEN a = 0 THEN 9 ELSE a END FROM r ORDER BY a LIMIT 2;
SELECT a::text, COUNT(*) FROM r GROUP BY a HAVING a > 0;
SELECT COUNT(*) FROM r GROUP BY COALESCE(a > 1, 'false');
SELECT a * 0.5 FROM r INTERSECT SELECT '0.5';
SELECT COUNT(*) FROM (SELECT a > 1 FROM r UNION SELECT 't') u;
SELECT i, COUNT(a) FROM generate_series(5, -2, -2) i LEFT JOIN r ON a = i GROUP BY i;
SELECT d::date, a FROM generate_series('2023-11-28'::date, '2024-03-27', '1 month') AS g(d) JOIN r ON a = extract(month FROM d);
SELECT t, x, a FROM generate_series(TIMESTAMP '2024-01-01', '2024-01-02', INTERVAL '12 hours') t, generate_series(0.5, 2) x, r;
SELECT a, (SELECT SUM(b) / COUNT(*) FROM s WHERE s.a = r.a) FROM r;
SELECT a, (SELECT CASE WHEN COUNT(*) > 0 THEN 6 / COUNT(*) END FROM s WHERE s.a = r.a) FROM r;
SELECT a, (SELECT string_agg(i::text, ',') FROM generate_series(12, 8, -1) i) FROM r;
SELECT a FROM r EXCEPT ALL SELECT a FROM s;
SELECT a / 2, b / 4 FROM r INTERSECT ALL SELECT b / 2, 0 FROM s;
SELECT percentile_cont(0.3) WITHIN GROUP (ORDER BY a), percentile_disc(0.5) WITHIN GROUP (ORDER BY b DESC) FROM r;
SELECT a / 2, percentile_cont(0.5) WITHIN GROUP (ORDER BY b) FILTER (WHERE b > 0), COUNT(DISTINCT b) FROM r GROUP BY 1;
SELECT round(corr(a, b)::numeric, 6), round(covar_pop(a, b)::numeric, 6), round(covar_samp(a, b)::numeric, 6) FROM r;
SELECT a, SUM(b) OVER (ORDER BY DATE '2024-02-28' + a RANGE INTERVAL '36 hours' PRECEDING) FROM r;
SELECT string_agg((a * 0.50)::text, ',' ORDER BY a, b), string_agg(b::text, '-' ORDER BY a, b) FROM r;
