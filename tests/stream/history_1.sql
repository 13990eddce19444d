CREATE TABLE trend (time REAL, heart_rate_bpm REAL, breathing_rate_per_min REAL, gamma REAL, chance_level REAL);
CREATE INDEX trend_time ON trend (time);
CREATE TABLE entries (time REAL, state TEXT, text TEXT, priority TEXT);
CREATE TABLE kept (key TEXT PRIMARY KEY, json TEXT);
INSERT INTO trend VALUES (1000, 61.5, 14, NULL, NULL);
INSERT INTO entries VALUES (1001, 'note', 'turned', '');
INSERT INTO kept VALUES ('bed', '"3a"');
PRAGMA user_version = 1;
