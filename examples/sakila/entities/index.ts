import { Actor } from './actor';
import { Address } from './address';
import { Category } from './category';
import { City } from './city';
import { Country } from './country';
import { Customer } from './customer';
import { Film } from './film';
import { FilmActor } from './film-actor';
import { FilmCategory } from './film-category';
import { FilmText } from './film-text';
import { Inventory } from './inventory';
import { Language } from './language';
import { Payment } from './payment';
import { Rental } from './rental';
import { Staff } from './staff';
import { Store } from './store';

export {
  Actor,
  Address,
  Category,
  City,
  Country,
  Customer,
  Film,
  FilmActor,
  FilmCategory,
  FilmText,
  Inventory,
  Language,
  Payment,
  Rental,
  Staff,
  Store,
};

export const sakilaEntities = [
  Actor,
  Address,
  Category,
  City,
  Country,
  Customer,
  Film,
  FilmActor,
  FilmCategory,
  FilmText,
  Inventory,
  Language,
  Payment,
  Rental,
  Staff,
  Store,
];
