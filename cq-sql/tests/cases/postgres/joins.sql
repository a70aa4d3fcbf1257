-- The columns that USING and NATURAL merge, and their order.
CREATE TABLE r (a INT, b INT);
CREATE TABLE s (a INT, b INT);
CREATE TABLE k (a INT PRIMARY KEY, b INT);
INSERT INTO r VALUES (0, 0), (0, 3), (1, 1), (1, 1), (1, 2), (2, 0), (2, NULL), (3, 2), (NULL, 1), (NULL, NULL);
INSERT INTO s VALUES (0, 3), (1, 1), (1, 0), (2, 2), (2, 2), (3, NULL), (NULL, 1), (4, 0);
INSERT INTO k VALUES (0, 1), (1, NULL), (2, 3), (3, 1);

SELECT * FROM r JOIN s USING (b);
SELECT * FROM r FULL JOIN s USING (b, a);
SELECT * FROM (SELECT a AS x, b FROM r) u LEFT JOIN s USING (b) JOIN (SELECT b AS y, a FROM k) w USING (a);
SELECT * FROM k, (SELECT a + 1 AS x, b, a FROM r) u NATURAL JOIN s;
SELECT * FROM k JOIN (r JOIN (SELECT a AS x, b FROM s) u USING (b)) ON k.a = x;
