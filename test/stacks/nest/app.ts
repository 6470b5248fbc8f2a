import 'reflect-metadata';
import { applyDecorators, Controller, Get, Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { retryable } from 'resilient-client';
import { backend, OrdersController } from '../../../examples/recipes/nest.js';

const Deny = { canActivate: () => false };
const quick = { backoff: '1ms 1ms', logger: false } as const;

let failures = 0;
backend.load = async (id) => (++failures % 3 ? Promise.reject(new Error('down')) : id);

@Controller('method')
class OnMethods {
  @retryable(quick) @Get('open') async open() {
    return backend.load('open');
  }

  @retryable(quick) @Get('above') @UseGuards(Deny) async above() {}

  @Get('below') @UseGuards(Deny) @retryable(quick) async below() {}

  @applyDecorators(Get('combined'), retryable(quick) as MethodDecorator) async combined() {
    return backend.load('combined');
  }
}

@retryable(quick)
@Controller('class')
class OnClass {
  @Get('open') async open() {
    return backend.load('open');
  }

  @Get('guarded') @UseGuards(Deny) async guarded() {}
}

@Module({ controllers: [OrdersController, OnMethods, OnClass] })
class App {}

export const app = await NestFactory.create(App, { logger: false });
