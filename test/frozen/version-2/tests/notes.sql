create table notes (id int primary key, body varchar(40));
insert into notes values (1, 'first');
