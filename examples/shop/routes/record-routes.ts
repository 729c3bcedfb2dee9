import { Router } from 'express';
import type { RecordService } from '../services/record-service';
import { all, digits, idInPath, integer, some, type Shape } from './input';

const paging = some({ page: digits(integer(1, 1_000_000)), size: digits(integer(1, 100)) });

export function recordRoutes<T extends { id: number }, Input extends object>(
  service: RecordService<T, Input>,
  shape: Shape<Input>,
): Router {
  return Router()
    .get('/', async ({ query }, response) => {
      const { page = 1, size = 20 } = paging(query, 'query');
      response.json(await service.list(page, size));
    })
    .get('/:id', async ({ params }, response) => {
      response.json(await service.get(idInPath(params.id, 'id')));
    })
    .post('/', async ({ body, baseUrl }, response) => {
      const created = await service.create(all(shape)(body, 'body'));
      response.status(201).location(`${baseUrl}/${created.id}`).json(created);
    })
    .put('/:id', async ({ params, body }, response) => {
      response.json(await service.update(idInPath(params.id, 'id'), all(shape)(body, 'body')));
    })
    .patch('/:id', async ({ params, body }, response) => {
      response.json(await service.update(idInPath(params.id, 'id'), some(shape)(body, 'body')));
    })
    .delete('/:id', async ({ params }, response) => {
      await service.delete(idInPath(params.id, 'id'));
      response.status(204).end();
    });
}
